"""A book's products, the versions of their models, and the policies that each version values."""
