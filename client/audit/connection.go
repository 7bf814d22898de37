package audit

import (
	"maps"
	"slices"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// checkConnection compares what a chain has sent to a peer with what the peer has taken from it.
func (a *auditor) checkConnection(from *Books, out *queuetypes.ConnectionGenesis) {
	peer := out.Connection.ChainID
	to := a.chains[peer]
	if to == nil {
		if needsPeer(from, &out.Connection) {
			a.unknown(from.Name, peer, "the connection has carried packets, and %s was not read", peer)
		}
		return
	}
	in := to.queue(from.Name)
	if in == nil {
		if moved(from, peer) {
			a.wrong(from.Name, []string{peer}, "", "tokens have moved, but %s has no record of %s", peer, from.Name)
		}
		return
	}
	if !inStep(&out.Connection, &in.Connection) {
		a.unknown(from.Name, peer, "%s has sent up to packet %d and has receipts up to %d, but %s has received up to %d: a node is behind, or one of them has forked",
			from.Name, out.Connection.OutNext-1, out.Connection.OutHead-1, peer, in.Connection.InNext-1)
		return
	}

	// Both are by the sending chain's names.
	sent, taken, disputed := sums{}, sums{}, sums{}
	for _, account := range from.Credit.Accounts {
		if account.ChainID == peer {
			sent.add(account.Denom, account.TotalOut)
			disputed.add(account.Denom, account.Disputed)
		}
	}
	for _, account := range to.Credit.Accounts {
		if account.ChainID == from.Name {
			wire, _ := in.Connection.RemoteName(account.Denom)
			denom, _ := out.Connection.LocalName(wire)
			taken.add(denom, account.TotalIn)
		}
	}
	accepted := acceptedBy(in, out)
	for _, f := range flights(out) {
		if accepted[f.sequence] {
			sent.add(f.coin.Denom, f.coin.Amount)
		}
	}
	names := maps.Clone(sent)
	maps.Copy(names, taken)
	for _, denom := range slices.Sorted(maps.Keys(names)) {
		switch excess := taken.of(denom).Sub(sent.of(denom)); {
		case excess.IsZero():
		case excess.IsPositive() && excess.LTE(disputed.of(denom)):
			a.wrong(from.Name, []string{peer}, denom, "%s%s reached %s and was also refunded by a hard shutdown; %s has yet to rule on it", excess, denom, peer, from.Name)
		default:
			a.wrong(from.Name, []string{peer}, denom, "%s counts %s%s as sent, but %s counts %s as received", from.Name, sent.of(denom), denom, peer, taken.of(denom))
		}
	}
}

// inStep reports whether two records could have stood at the same moment, as far
// as the packets from out to in go: neither has seen what the other has yet to do.
func inStep(out, in *queuetypes.Connection) bool {
	// A hard shutdown moves the head past packets that have no receipt.
	// A receipt is cleaned up only after its packet has left the queue.
	return in.InNext <= out.OutNext && in.InHead <= out.OutHead && (out.OutHead <= in.InNext || out.State == queuetypes.StateShutDown)
}

// acceptedBy returns the unsettled packets of out that the receiver counts in its books.
func acceptedBy(in, out *queuetypes.ConnectionGenesis) map[uint64]bool {
	accepted := map[uint64]bool{}
	for _, packet := range out.Awaiting {
		accepted[packet.Sequence] = true
	}
	for _, entry := range in.InEntries {
		accepted[entry.Receipt.Sequence] = entry.Receipt.Result.Status != queuetypes.StatusError
	}
	// A forwarded packet that failed further on is out of the books, and its result on the way back.
	for _, entry := range in.OutEntries {
		var results queuetypes.ResultData
		if entry.Packet.Type != queuetypes.TypeResult || results.Unmarshal(entry.Packet.Data) != nil {
			continue
		}
		for _, receipt := range results.Receipts {
			accepted[receipt.Sequence] = receipt.Result.OK()
		}
	}
	return accepted
}

// moved reports whether a chain's books show a completed transfer to or from a peer.
func moved(b *Books, peer string) bool {
	return slices.ContainsFunc(b.Credit.Accounts, func(account credittypes.Account) bool {
		return account.ChainID == peer && (!account.TotalIn.IsZero() || !account.TotalOut.IsZero())
	})
}

// needsPeer reports whether the audit is incomplete without a connection's other
// end. A chain that is gone for good matters only if tokens here came from it.
func needsPeer(b *Books, conn *queuetypes.Connection) bool {
	if conn.State == queuetypes.StateOpen || conn.State == queuetypes.StateClosing {
		return moved(b, conn.ChainID) || !conn.Drained()
	}
	return slices.ContainsFunc(b.Credit.Accounts, func(account credittypes.Account) bool {
		return account.ChainID == conn.ChainID && account.TotalIn.GT(account.TotalOut)
	})
}
