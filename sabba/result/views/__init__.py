"""Tables, plots and the report. They read a `Result`, and never run the simulator."""
