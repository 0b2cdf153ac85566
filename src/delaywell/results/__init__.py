"""What methods return, and how that becomes rows, frames and files."""
