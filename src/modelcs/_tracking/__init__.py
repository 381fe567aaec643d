"""Following ridges through an image. Inside, images are indexed [column, row]."""
