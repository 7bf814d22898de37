package transferindex

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/missive-zone/missive/pkg/transfers"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

type step struct {
	module string
	state  transfers.State
}

// steps are the events that make a record. Cursors count records, so an event that joins them must be new to consensus too.
var steps = map[string]step{
	credittypes.EventSent:                     {credittypes.ModuleName, transfers.StateSent},
	credittypes.EventReceived:                 {credittypes.ModuleName, transfers.StateReceived},
	credittypes.EventDelivered:                {credittypes.ModuleName, transfers.StateDelivered},
	"missive.credit.v1.EventTransferRefunded": {credittypes.ModuleName, transfers.StateRefunded},
	"missive.credit.v1.EventTransferDisputed": {credittypes.ModuleName, transfers.StateDisputed},
	"missive.token.v1.EventTransferSent":      {tokentypes.ModuleName, transfers.StateSent},
	"missive.token.v1.EventTransferClaimable": {tokentypes.ModuleName, transfers.StateClaimable},
	// x/token's own "received" comes before the payment, which may never be made.
	"missive.token.v1.EventTransferDelivered": {tokentypes.ModuleName, transfers.StateReceived},
}

// recordsOf returns a block's records in the order in which they happened.
func recordsOf(block *abci.RequestFinalizeBlock, results *abci.ResponseFinalizeBlock) (records []transfers.Record, err error) {
	add := func(events []abci.Event, tx cmttypes.Tx) {
		var hash string
		for _, event := range events {
			step, known := steps[event.Type]
			if !known {
				continue
			}
			if hash == "" && tx != nil {
				hash = fmt.Sprintf("%X", tx.Hash())
			}
			record := transfers.Record{State: step.state, Module: step.module, Height: block.Height, Time: block.Time, TxHash: hash}
			if forwarded, failure := read(event, &record); failure != nil {
				err = fmt.Errorf("%s: %w", event.Type, failure)
			} else if !forwarded {
				records = append(records, record)
			}
		}
	}
	end := slices.IndexFunc(results.Events, func(event abci.Event) bool {
		return slices.ContainsFunc(event.Attributes, func(a abci.EventAttribute) bool { return a.Key == "mode" && a.Value == "EndBlock" })
	})
	if end < 0 {
		end = len(results.Events)
	}
	add(results.Events[:end], nil)
	for i, result := range results.TxResults {
		if result.IsOK() {
			add(result.Events, block.Txs[i])
		}
	}
	add(results.Events[end:], nil)
	return records, err
}

// read fills a record from a typed event. The SDK's parser would take longer than the transfer did.
func read(event abci.Event, r *transfers.Record) (forwarded bool, _ error) {
	for _, attribute := range event.Attributes {
		var err error
		switch value := attribute.Value; attribute.Key {
		case "id":
			r.Id, err = unquote(value)
		case "source_chain":
			r.SourceChain, err = unquote(value)
		case "destination_chain":
			r.DestinationChain, err = unquote(value)
		case "sender":
			r.Sender, err = unquote(value)
		case "recipient":
			r.Recipient, err = unquote(value)
		case "memo":
			r.Memo, err = unquote(value)
		case "reason":
			r.Reason, err = unquote(value)
		case "failed_at":
			r.FailedAt, err = unquote(value)
		case "amount":
			err = json.Unmarshal([]byte(value), &r.Amount)
		case "codespace":
			r.Codespace, err = unquote(value)
		case "code":
			_, err = fmt.Sscan(value, &r.Code)
		case "claimable":
			r.RefundHeld = value == "true"
		case "forwarded":
			forwarded = value == "true"
		}
		if err != nil {
			return false, fmt.Errorf("%s: %w", attribute.Key, err)
		}
	}
	if r.Id == "" || r.Amount.IsNil() {
		return false, errors.New("it has no id or no amount")
	}
	return forwarded, nil
}

func unquote(value string) (string, error) {
	if last := len(value) - 1; last > 0 && value[0] == '"' && value[last] == '"' && !strings.Contains(value, `\`) {
		return value[1:last], nil
	}
	var text string
	err := json.Unmarshal([]byte(value), &text)
	return text, err
}

// searchable are the attributes of a transfer's event by which CometBFT can find it, if app.toml chooses none.
var searchable = []string{"id", "sender", "recipient"}

// Lighten keeps the other attributes of x/credit's transfers out of CometBFT's index, where each is a write of its own.
func Lighten(results *abci.ResponseFinalizeBlock) {
	for _, result := range results.TxResults {
		for _, event := range result.Events {
			if steps[event.Type].module != credittypes.ModuleName {
				continue
			}
			for i := range event.Attributes {
				event.Attributes[i].Index = slices.Contains(searchable, event.Attributes[i].Key)
			}
		}
	}
}
