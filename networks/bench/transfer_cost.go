package bench

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func init() {
	register("transfer-cost", "CPU, gas, relayed bytes and state of a credit transfer, beside stock ICS-20, in memory",
		transferCost, figures{speedup: higher("ratio"), inMemory: true})
}

const (
	costBatch  = 100
	costAmount = 30
)

// costProtocol moves one batch at a time from zone to hub.
type costProtocol interface {
	// batch takes a transfer to each recipient from sending to acknowledgement.
	batch(m *costMeter, recipients []sdk.AccAddress) error
	// finish does what is left once the last batch is acknowledged.
	finish(m *costMeter) error
	// denom is the token's name on the hub.
	denom() string
}

func transferCost(ctx context.Context, e *env) (Result, error) {
	batches := e.size(10, 1) * e.Scale
	protocols := []struct {
		name    string
		connect func(zone, hub *testchain.Chain) (costProtocol, error)
	}{
		{"ics20", connectICS20},
		{"credit", connectCredit(false)},
		{"multi_send", connectCredit(true)},
	}
	// The protocols take turns, so a change in the machine's load falls on all of them.
	runs := make([][]costMeter, len(protocols))
	for round := range e.size(3, 1) {
		for i, protocol := range protocols {
			e.note("round %d: %d transfers by %s", round+1, batches*costBatch, protocol.name)
			m, err := measureCost(ctx, protocol.connect, batches)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", protocol.name, err)
			}
			runs[i] = append(runs[i], m)
		}
	}

	transfers := float64(batches * costBatch)
	result, medians := Result{"transfers": batches * costBatch, "batch": costBatch}, make([]costMeter, len(protocols))
	for i, protocol := range protocols {
		slices.SortFunc(runs[i], func(a, b costMeter) int { return cmp.Compare(a.cpu, b.cpu) })
		m := runs[i][len(runs[i])/2]
		medians[i] = m
		result[protocol.name+"_cpu_us"] = 1000 * milliseconds(m.cpu) / transfers
		result[protocol.name+"_block_cpu_us"] = 1000 * milliseconds(m.blockCPU) / transfers
		result[protocol.name+"_gas"] = float64(m.gas) / transfers
		result[protocol.name+"_relayed_bytes"] = float64(m.relayed) / transfers
		result[protocol.name+"_keys_left"] = float64(m.keys) / transfers
	}
	stock, credit, multi := medians[0], medians[1], medians[2]
	if credit.keys != 0 || multi.keys != 0 {
		return nil, fmt.Errorf("%d keys are left after cleanup", credit.keys+multi.keys)
	}
	result["ratio"] = float64(stock.cpu) / float64(credit.cpu)
	result["multi_send_ratio"] = float64(stock.cpu) / float64(multi.cpu)
	result["block_ratio"] = float64(stock.blockCPU) / float64(credit.blockCPU)
	result["gas_share"] = float64(credit.gas) / float64(stock.gas)
	result["relayed_bytes_share"] = float64(credit.relayed) / float64(stock.relayed)
	return result, nil
}

// measureCost runs a protocol on two new chains. A first batch, which is not
// measured, creates the recipients' accounts and the token's records.
func measureCost(ctx context.Context, connect func(zone, hub *testchain.Chain) (costProtocol, error), batches int) (costMeter, error) {
	network := testchain.NewNetwork()
	zone, zoneErr := network.NewChain(testchain.Config{ID: "east-1", Denom: "uwink"})
	hub, hubErr := network.NewChain(testchain.Config{ID: "hub-1"})
	if err := errors.Join(zoneErr, hubErr); err != nil {
		return costMeter{}, err
	}
	protocol, err := connect(zone, hub)
	if err != nil {
		return costMeter{}, err
	}
	recipients := make([]sdk.AccAddress, costBatch)
	for i := range recipients {
		recipients[i] = testchain.NewAccount(fmt.Sprint("recipient ", i)).Address
	}

	var m costMeter
	for _, count := range []int{1, batches} {
		m = costMeter{keys: -protocolKeys(zone) - protocolKeys(hub)}
		for range count {
			if err := cmp.Or(ctx.Err(), m.measure(func() error { return protocol.batch(&m, recipients) })); err != nil {
				return costMeter{}, err
			}
		}
		if err := m.measure(func() error { return protocol.finish(&m) }); err != nil {
			return costMeter{}, err
		}
		m.keys += protocolKeys(zone) + protocolKeys(hub)
	}

	each := int64(batches+1) * costAmount
	for _, recipient := range recipients {
		if got := hub.Balance(recipient, protocol.denom()); got != each {
			return costMeter{}, fmt.Errorf("%s received %d, not %d", recipient, got, each)
		}
	}
	if spent := testchain.InitialBalance - zone.Balance(testchain.Alice.Address, zone.Denom); spent != each*costBatch {
		return costMeter{}, fmt.Errorf("the sender paid %d, not %d", spent, each*costBatch)
	}
	return m, nil
}

// protocolKeys counts the keys of both protocols. Light-client headers are left
// out: they come with blocks, not packets, and expire.
func protocolKeys(chain *testchain.Chain) int {
	var count int
	for _, name := range []string{queuetypes.StoreKey, credittypes.StoreKey, exported.StoreKey, transfertypes.StoreKey} {
		iterator := chain.Ctx().KVStore(chain.App.StoreKey(name)).Iterator(nil, nil)
		for ; iterator.Valid(); iterator.Next() {
			if !bytes.HasPrefix(iterator.Key(), host.KeyClientStorePrefix) {
				count++
			}
		}
		iterator.Close()
	}
	return count
}

// creditCost sends one MsgSend for each transfer, as ICS-20 must, or one MsgMultiSend for the batch.
type creditCost struct {
	zone, hub *testchain.Chain
	multiSend bool
}

func connectCredit(multiSend bool) func(zone, hub *testchain.Chain) (costProtocol, error) {
	return func(zone, hub *testchain.Chain) (costProtocol, error) {
		_, err := testrelay.Star(hub, zone)
		return creditCost{zone, hub, multiSend}, err
	}
}

func (c creditCost) denom() string { return c.zone.Denom }

func (c creditCost) batch(m *costMeter, recipients []sdk.AccAddress) error {
	sender, amount, deadline := testchain.Alice.String(), c.zone.Coin(costAmount), costDeadline(c.zone)
	var msgs []sdk.Msg
	multi := &credittypes.MsgMultiSend{Sender: sender, Destination: c.hub.ID, TimeoutTimestamp: deadline}
	for _, recipient := range recipients {
		multi.Outputs = append(multi.Outputs, credittypes.Output{Recipient: recipient.String(), Amount: amount})
		msgs = append(msgs, &credittypes.MsgSend{
			Sender: sender, Destination: c.hub.ID, Recipient: recipient.String(), Amount: amount, TimeoutTimestamp: deadline,
		})
	}
	if c.multiSend {
		msgs = []sdk.Msg{multi}
	}
	if err := m.send(c.zone, msgs...); err != nil {
		return err
	}
	// As with a live relayer, a batch's cleanup rides with the next one's packets.
	if err := c.relay(m, c.zone, c.hub); err != nil {
		return err
	}
	return c.relay(m, c.hub, c.zone)
}

func (c creditCost) finish(m *costMeter) error { return c.relay(m, c.zone, c.hub) }

func (creditCost) relay(m *costMeter, from, to *testchain.Chain) error {
	snapshot, err := testrelay.Take(from, to)
	if err != nil {
		return err
	}
	msgs, err := snapshot.Msgs(testrelay.Everything, 0)
	if err == nil {
		err = m.relay(to, append([]sdk.Msg{snapshot.Update}, msgs...)...)
	}
	return err
}

func costDeadline(chain *testchain.Chain) uint64 {
	return uint64(chain.Time().Add(time.Hour).UnixNano())
}
