"""All that concerns Ray. Nothing here is imported until workers are asked for."""
