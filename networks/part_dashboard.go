package networks

type dashboardPart struct{ basePart }
