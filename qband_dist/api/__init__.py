"""What `import qband_dist as qb` offers."""
