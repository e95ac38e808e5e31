"""Pictures. The only package that knows matplotlib."""
