"""Tables of any content: encodings, headers and cells."""
