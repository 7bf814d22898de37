package networks

// BroadcastSpec is the [broadcast] table of a topology.
type BroadcastSpec struct {
	Chain string `toml:"chain" comment:"The chain that registers the nodes and orders their commits."`
	Nodes int    `toml:"nodes" comment:"How many broadcast nodes to run."`
}

type nodePart struct{ basePart }
