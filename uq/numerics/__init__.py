"""General numerical methods, vectorised over draws. Nothing here knows of epidemics."""
