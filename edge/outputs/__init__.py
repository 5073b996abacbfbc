"""What the patient sees and feels."""
