"""What a cell file says: the cell, its equipment, parts, operations, shifts and sources."""
