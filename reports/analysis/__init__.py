"""From the stored tables to conclusions: verdicts, headline figures, plain sentences and alerts."""
