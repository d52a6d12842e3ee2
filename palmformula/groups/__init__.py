"""The groups that leave the errors' distribution alone, and their numbered elements."""
