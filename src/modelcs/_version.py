"""The version of this code, which an editable install's metadata can lag behind."""

VERSION = "0.4.0"
