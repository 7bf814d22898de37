package keeper

import (
	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var _ queuetypes.Application = Keeper{}

// OnPacket carries out a coordinator's request. The packet's result is the phase ACK.
func (k Keeper) OnPacket(ctx sdk.Context, delivery queuetypes.Delivery) error {
	request, err := decodeRequest(delivery.Packet.Data)
	if err != nil {
		return types.ToABCI(err)
	}
	if err := k.participate(ctx, delivery.Packet.Source, request); err != nil || request.Phase == types.PhaseRollback {
		return types.ToABCI(err)
	}
	// The chain vouches for no round that it has forgotten.
	if known, err := k.participations.Has(ctx, collections.Join(request.MessageID, delivery.Packet.Source)); err != nil || !known {
		return err
	}
	_, err = announce(ctx, phaseAck(request.MessageID, k.name(ctx), request.Phase, ""))
	return err
}

// OnResult takes a chain's answer. Should it fail, the leg's deadline still comes.
func (k Keeper) OnResult(ctx sdk.Context, outcome queuetypes.Outcome) error {
	request, err := decodeRequest(outcome.Packet.Data)
	if err != nil {
		return err
	}
	round, err := find(ctx, k.rounds, request.MessageID)
	if err != nil || round == nil {
		return err
	}
	leg := round.Leg(outcome.Packet.Destination)
	if leg == nil || leg.Done || leg.Phase != request.Phase {
		return nil // the answer to a repeat, or to a phase that the round has left
	}
	code := resultCode(outcome.Result)
	if code == oip.ErrUnsupportedVersion && request.Version > types.RequestVersion && round.MinVersion <= types.RequestVersion {
		if leg.Version1 {
			return nil // the answer to a repeat
		}
		leg.Version1, leg.Attempts, leg.Deadline = true, 0, nil
	} else if err := k.hear(ctx, round, leg, code); err != nil {
		return err
	}
	return k.drive(ctx, round)
}

func resultCode(result queuetypes.Result) oip.Code {
	switch code := types.CodeFromABCI(result.Codespace, result.Code); {
	case result.OK():
		return ""
	case code != "":
		return code
	case result.Is(queuetypes.ErrTimeout):
		return oip.ErrDeliveryTimeout
	case result.Is(queuetypes.ErrUnknownType):
		return oip.ErrChainNotSupported
	default:
		return oip.ErrDeliveryFailed
	}
}

func decodeRequest(data []byte) (types.Request, error) {
	var request types.Request
	if err := request.Unmarshal(data); err != nil {
		return request, oip.ErrInvalidPayloadFormat.Errorf("", "the packet holds no request")
	}
	if request.Version != types.RequestVersion && request.Version != types.RequestVersion2 {
		return request, oip.ErrUnsupportedVersion.Errorf("", "the request has version %d, want %d or %d", request.Version, types.RequestVersion, types.RequestVersion2)
	}
	if !oip.IsMessageID(request.MessageID) || request.Phase == "" {
		return request, oip.ErrInvalidPayloadFormat.Errorf("", "the request names no message or no phase")
	}
	return request, nil
}
