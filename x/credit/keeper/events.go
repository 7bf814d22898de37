package keeper

import (
	"encoding/json"
	"strconv"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/events"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// name returns what other chains call this one. Only reports need it, so it costs no gas.
func (k *Keeper) name(ctx sdk.Context) (string, error) {
	named, ok := k.deps.Queue.(types.NamedKeeper)
	if !ok {
		return ctx.ChainID(), nil
	}
	return named.Name(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()))
}

// emitStep emits one of the three events of a transfer that goes well. It writes what
// the SDK's EmitTypedEvent would, which by reflection takes longer than the transfer itself.
func emitStep(ctx sdk.Context, kind, id, source, destination string, t *types.Transfer) {
	keys := [...]string{"amount", "destination_chain", "id", "memo", "recipient", "sender", "source_chain"}
	var (
		space [512]byte
		ends  [len(keys)]int
	)
	text := appendQuoted(append(space[:0], `{"denom":`...), t.Denom)
	text = append(text, `,"amount":"`...)
	if t.Amount.IsUint64() {
		text = strconv.AppendUint(text, t.Amount.Uint64(), 10)
	} else {
		text = append(text, t.Amount.String()...)
	}
	text = append(text, `"}`...)
	ends[0] = len(text)
	for i, value := range [...]string{destination, id, t.Memo, sdk.AccAddress(t.Recipient).String(), sdk.AccAddress(t.Sender).String(), source} {
		text = appendQuoted(text, value)
		ends[i+1] = len(text)
	}
	// The SDK appends the message's index.
	attributes, values, start := make([]abci.EventAttribute, len(keys), len(keys)+1), string(text), 0
	for i, end := range ends {
		attributes[i], start = abci.EventAttribute{Key: keys[i], Value: values[start:end]}, end
	}
	ctx.EventManager().EmitEvent(sdk.Event{Type: kind, Attributes: attributes})
}

func appendQuoted(to []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted, _ := json.Marshal(text) // No string fails to encode.
			return append(to, quoted...)
		}
	}
	return append(append(append(to, '"'), text...), '"')
}

// emitFailure reports a transfer that this chain refunds, or that it gave up as a hub.
func (k *Keeper) emitFailure(ctx sdk.Context, outcome *queuetypes.Outcome, t *types.Transfer, claimable bool) error {
	here, err := k.name(ctx)
	if err != nil {
		return err
	}
	packet, result := &outcome.Packet, outcome.Result
	e := types.EventTransferRefunded{
		Id: types.IDOf(packet, here, outcome.ID.ChainID), SourceChain: packet.Source, DestinationChain: packet.Destination,
		Sender: sdk.AccAddress(t.Sender).String(), Recipient: sdk.AccAddress(t.Recipient).String(), Amount: t.Coin(), Memo: t.Memo,
		Reason: types.Reason(result, t.Memo), Codespace: result.Codespace, Code: result.Code, FailedAt: result.ChainID, Claimable: claimable,
	}
	if !types.InDoubt(result) {
		return events.EmitTyped(ctx, &e)
	}
	return events.EmitTyped(ctx, &types.EventTransferDisputed{
		Id: e.Id, SourceChain: e.SourceChain, DestinationChain: e.DestinationChain, Sender: e.Sender, Recipient: e.Recipient, Amount: e.Amount, Memo: e.Memo,
		Reason: e.Reason, Codespace: e.Codespace, Code: e.Code, FailedAt: e.FailedAt, Claimable: e.Claimable, Forwarded: len(packet.Path) > 0,
	})
}
