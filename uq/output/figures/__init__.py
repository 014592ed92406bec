"""What all figures share: their style and labels, and saving them. Each analysis draws its own."""
