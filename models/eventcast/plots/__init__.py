"""Pictures of replies. They need matplotlib alone, and no display."""
