"""What users pass, as paired blocks of named columns. Both engines start at `pairing.paired`."""
