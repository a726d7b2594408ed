"""What a piece costs, and the speeds that make it cheapest or quickest."""
