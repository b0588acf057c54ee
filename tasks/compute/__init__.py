"""What runs in a worker: series in, tables out. Nothing here touches a file or imports Prefect."""
