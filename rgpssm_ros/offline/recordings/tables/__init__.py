"""The parts of a table: its files, their headers and units, and the channels they carry."""
