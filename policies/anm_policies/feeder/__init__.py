"""`feeder-misocp`: one period over scenarios, with units that follow the flow (Bullich-Massagué et al.)."""
