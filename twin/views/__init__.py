"""Works out the figures that pages, reports and state messages show."""
