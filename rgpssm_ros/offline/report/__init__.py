"""What a person reads after a replay."""
