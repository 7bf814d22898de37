package dashboard

import (
	"context"
	"slices"

	"github.com/missive-zone/missive/client/packets"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// owed reports a message that waits for the network's own workers, which are the chains' defaults, and has
// paid them. Any app can name a worker that never acts, and that is nothing for an operator to mend.
func (w *watcher) owed(ctx context.Context, to *watcher, header packet.Header, sent *endpointtypes.SentPacket, progress packets.Progress) (bool, error) {
	if progress.Stuck || sent.Executor == "" || progress.State != endpointtypes.StateSent && progress.State != endpointtypes.StateVerified {
		return false, nil
	}
	sending, err := endpointtypes.NewQueryClient(w).Config(ctx, &endpointtypes.QueryConfigRequest{Library: sent.Library, Eid: header.DstEID, Side: endpointtypes.SideSend})
	if err != nil || sending.Resolved.Executor.GetExecutor() != sent.Executor {
		return false, err
	}
	if progress.State == endpointtypes.StateVerified {
		return true, nil
	}
	queries, path := endpointtypes.NewQueryClient(to), endpointtypes.NewPath(header.Path)
	status, err := queries.Packet(ctx, &endpointtypes.QueryPacketRequest{SrcEid: path.SrcEid, Sender: path.Sender, Receiver: path.Receiver, Nonce: header.Nonce})
	if err != nil {
		return false, err
	}
	i := slices.IndexFunc(status.Verifications, func(v endpointtypes.Verification) bool { return v.Library == sent.Library })
	if i < 0 {
		return false, nil
	}
	v := status.Verifications[i]
	if v.Kind != endpointtypes.KindULN || v.Quorum {
		return true, nil
	}
	receiving, err := queries.Config(ctx, &endpointtypes.QueryConfigRequest{Library: sent.Library, Eid: path.SrcEid, Side: endpointtypes.SideReceive})
	if err != nil {
		return false, err
	}
	usual := receiving.Resolved.Uln
	ours := slices.Concat(usual.GetRequiredDvns(), usual.GetOptionalDvns())
	foreign := func(dvn string) bool { return !slices.Contains(ours, dvn) || !slices.Contains(sent.Dvns, dvn) }
	return v.Confirmations <= usual.GetConfirmations() && !slices.ContainsFunc(slices.Concat(v.WaitingRequired, v.WaitingOptional), foreign), nil
}
