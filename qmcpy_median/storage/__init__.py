"""What a run keeps: its record, the journal of values, and the checkpoint's file and formats."""
