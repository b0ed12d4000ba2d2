"""The parts of a bag: its storage files, the types of its messages, and its clock."""
