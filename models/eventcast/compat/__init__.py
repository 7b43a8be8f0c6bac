"""What only bundles of older formats need."""
