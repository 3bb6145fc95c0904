"""What a machine meets that keeps the module loaded for months. catalog.py lists the cases."""
