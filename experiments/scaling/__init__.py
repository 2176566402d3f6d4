"""How cost and time grow with variables, designs and workers."""
