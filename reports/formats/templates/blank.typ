// An empty document: see forget_layouts in pdf.py.
