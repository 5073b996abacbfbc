"""The files that users keep: recipes, bundles and recordings."""
