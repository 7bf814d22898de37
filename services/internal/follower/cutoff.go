package follower

import "fmt"

// CutOff returns an error while no enabled node is in reach, so that nothing new can arrive.
func (f *Follower) CutOff() error {
	nodes := f.env.Directory.Quorum().Nodes
	for _, id := range nodes {
		if c, _ := f.rounds.of(id); c.live {
			return nil
		}
	}
	if len(nodes) == 0 {
		return nil
	}
	return fmt.Errorf("nodes %v are out of reach, so the copy falls behind", nodes)
}
