"""Monte-Carlo studies: trials, the workers that run them, and the file that keeps them."""
