"""The public calls. Each checks its arguments, and joins the stages that it needs."""
