"""Feed-forward neural networks with exact weights, and their values in floats. docs/networks.md defines them."""
