"""What a product is: its formulas, tables, interest, contract and basis, and the lives that it covers."""
