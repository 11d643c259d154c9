"""The payments along a path of states, and the backpay when that path is revised."""
