"""A model: what it holds, and how a file becomes one."""
