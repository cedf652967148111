"""What users mean, validated at the door, and the per-solve models made from it."""
