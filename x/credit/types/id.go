package types

import (
	"strconv"

	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// TransferID names a transfer on every chain, by the chain that sent it and its place in that chain's queues.
func TransferID(source string, first queuetypes.PacketID) string {
	return source + "/" + first.ChainID + "/" + strconv.FormatUint(first.Sequence, 10)
}

// IDOf returns the id of the transfer in a packet that goes from one chain to the next.
func IDOf(packet *queuetypes.Packet, from, to string) string {
	first := queuetypes.PacketID{ChainID: to, Sequence: packet.Sequence}
	if path := packet.Path; len(path) > 0 {
		first = queuetypes.PacketID{ChainID: from, Sequence: path[0].Sequence}
		if len(path) > 1 {
			first.ChainID = path[1].ChainID
		}
	}
	return TransferID(packet.Source, first)
}
