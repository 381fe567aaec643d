"""Jobs on seismic and radar sections: filling traces, and sharpening layers."""
