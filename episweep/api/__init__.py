"""The public functions, one to a file. They check options and call the layers below."""
