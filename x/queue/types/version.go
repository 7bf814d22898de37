package types

import clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

// The versions of the rules on which both ends of a connection must agree.
const (
	// Version1 is that of every chain that has proven no other.
	Version1 uint32 = 1
	// Version2 compares height deadlines without revisions, takes proofs that
	// leave out a large packet, and records who delivered each packet.
	Version2 uint32 = 2
	// LatestVersion is the one that this code implements.
	LatestVersion = Version2
)

// AgreedVersion returns the newest rules that both ends are proven to know.
func (c *Connection) AgreedVersion() uint32 { return max(Version1, min(c.Version, c.PeerVersion)) }

// ForgetPeer drops what was proven of the other chain, whose new client may follow another branch.
func (c *Connection) ForgetPeer() {
	c.PeerVersion, c.PeerVersionSince, c.PeerProvenAt, c.Unanswered = 0, 0, nil, false
	c.HorizonPackets, c.HorizonReceipts, c.WaitingUntil = 0, 0, 0
}

// Refuses reports whether the chain named self refuses a packet from this
// connection as late. reached is the highest revision and the highest height
// that it has had. A packet that was sent under version 1 is also late if that
// version's rule says so, since its sender may have refunded it.
func (c *Connection) Refuses(p *Packet, self string, reached clienttypes.Height, timestamp uint64) bool {
	sentUnder1 := c.AgreedVersion() < Version2 || p.Sequence < c.PeerVersionSince
	return p.late(self, reached.RevisionHeight, timestamp) || sentUnder1 && p.Expired(self, reached, timestamp)
}

// TimesOut reports whether a header of the other chain shows that it will never
// take a packet. Unless it had version 2 by then, both versions' rules must say so.
func (c *Connection) TimesOut(p *Packet, header clienttypes.Height, timestamp uint64) bool {
	had2 := c.AgreedVersion() >= Version2 && c.PeerProvenAt != nil && header.GTE(*c.PeerProvenAt)
	return p.late(c.ChainID, header.RevisionHeight, timestamp) && (had2 || p.Expired(c.ChainID, header, timestamp))
}

// late is version 2's deadline rule.
func (p *Packet) late(chainID string, height, timestamp uint64) bool {
	return p.TimeoutTimestamp != 0 && timestamp >= p.TimeoutTimestamp ||
		p.TimeoutHeight != 0 && chainID == p.Destination && height >= p.TimeoutHeight
}

// PeerProofDue reports whether a MsgProvePeer with the origin's record would
// raise the target's version, or end its doubt that the origin knows it.
func PeerProofDue(origin, target *Connection) bool {
	return target.Version >= Version2 && (target.Unanswered || origin.Version > max(Version1, target.PeerVersion))
}

// MayBeUnanswered reports whether the connection was introduced, and nothing
// has shown yet that the other chain has registered this one.
func (c *Connection) MayBeUnanswered() bool {
	return c.IntroducedBy != "" && c.PeerVersion == 0 && c.InNext == 1 && c.OutHead == 1
}
