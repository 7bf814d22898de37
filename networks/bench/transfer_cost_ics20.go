package bench

import (
	"cmp"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	connectiontypes "github.com/cosmos/ibc-go/v8/modules/core/03-connection/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

// Both chains are new, so each gives out its first ids.
const (
	ics20Client     = "07-tendermint-0"
	ics20Connection = "connection-0"
	ics20Channel    = "channel-0"
	ics20Port       = transfertypes.PortID
)

// ics20Cost is the baseline: ibc-go's transfer module on an unordered channel.
type ics20Cost struct{ zone, hub *testchain.Chain }

func connectICS20(zone, hub *testchain.Chain) (costProtocol, error) {
	if err := cmp.Or(openICS03(zone, hub), openICS03(hub, zone)); err != nil {
		return nil, err
	}
	signer, hops, version := testchain.Relayer.String(), []string{ics20Connection}, transfertypes.Version
	if _, err := zone.Deliver(testchain.Relayer,
		channeltypes.NewMsgChannelOpenInit(ics20Port, version, channeltypes.UNORDERED, hops, ics20Port, signer)); err != nil {
		return nil, err
	}
	from, to := zone, hub
	for _, step := range []func(testchain.Proof) sdk.Msg{
		func(p testchain.Proof) sdk.Msg {
			return channeltypes.NewMsgChannelOpenTry(ics20Port, version, channeltypes.UNORDERED, hops, ics20Port, ics20Channel, version, p.Bytes, p.Height, signer)
		},
		func(p testchain.Proof) sdk.Msg {
			return channeltypes.NewMsgChannelOpenAck(ics20Port, ics20Channel, ics20Channel, version, p.Bytes, p.Height, signer)
		},
		func(p testchain.Proof) sdk.Msg {
			return channeltypes.NewMsgChannelOpenConfirm(ics20Port, ics20Channel, p.Bytes, p.Height, signer)
		},
	} {
		err := relayICS20(&costMeter{}, from, to, [][]byte{host.ChannelKey(ics20Port, ics20Channel)},
			func(_ int, p testchain.Proof) sdk.Msg { return step(p) })
		if err != nil {
			return nil, err
		}
		from, to = to, from
	}
	return ics20Cost{zone, hub}, nil
}

// openICS03 writes an open connection, whose handshake no packet depends on.
func openICS03(chain, remote *testchain.Chain) error {
	if _, err := chain.CreateClient(remote); err != nil {
		return err
	}
	counterparty := connectiontypes.NewCounterparty(ics20Client, ics20Connection, commitmenttypes.NewMerklePrefix([]byte(exported.StoreKey)))
	end := connectiontypes.NewConnectionEnd(connectiontypes.OPEN, ics20Client, counterparty, connectiontypes.GetCompatibleVersions(), 0)
	return chain.Apply(func(a *app.App, ctx sdk.Context) error {
		a.IBCKeeper.ConnectionKeeper.SetConnection(ctx, ics20Connection, end)
		return nil
	})
}

// relayICS20 delivers one header and one proven message for each key, in one transaction.
func relayICS20(m *costMeter, from, to *testchain.Chain, keys [][]byte, build func(int, testchain.Proof) sdk.Msg) error {
	update, err := to.UpdateClientMsg(ics20Client, from)
	if err != nil {
		return err
	}
	msgs := []sdk.Msg{update}
	for i, key := range keys {
		proof, err := from.Prove(exported.StoreKey, key, from.Height())
		if err != nil {
			return err
		}
		msgs = append(msgs, build(i, proof))
	}
	return m.relay(to, msgs...)
}

func (c ics20Cost) denom() string {
	return transfertypes.ParseDenomTrace(transfertypes.GetPrefixedDenom(ics20Port, ics20Channel, c.zone.Denom)).IBCDenom()
}

func (c ics20Cost) batch(m *costMeter, recipients []sdk.AccAddress) error {
	sender, relayer, deadline := testchain.Alice.String(), testchain.Relayer.String(), costDeadline(c.zone)
	first, _ := c.zone.App.IBCKeeper.ChannelKeeper.GetNextSequenceSend(c.zone.Ctx(), ics20Port, ics20Channel)
	var msgs []sdk.Msg
	var packets []channeltypes.Packet
	var commitments, acknowledgements [][]byte
	for i, recipient := range recipients {
		sequence, none := first+uint64(i), clienttypes.ZeroHeight()
		data := transfertypes.NewFungibleTokenPacketData(c.zone.Denom, fmt.Sprint(costAmount), sender, recipient.String(), "")
		msgs = append(msgs, transfertypes.NewMsgTransfer(ics20Port, ics20Channel, c.zone.Coin(costAmount), sender, recipient.String(), none, deadline, ""))
		packets = append(packets, channeltypes.NewPacket(data.GetBytes(), sequence, ics20Port, ics20Channel, ics20Port, ics20Channel, none, deadline))
		commitments = append(commitments, host.PacketCommitmentKey(ics20Port, ics20Channel, sequence))
		acknowledgements = append(acknowledgements, host.PacketAcknowledgementKey(ics20Port, ics20Channel, sequence))
	}
	if err := m.send(c.zone, msgs...); err != nil {
		return err
	}
	err := relayICS20(m, c.zone, c.hub, commitments, func(i int, p testchain.Proof) sdk.Msg {
		return channeltypes.NewMsgRecvPacket(packets[i], p.Bytes, p.Height, relayer)
	})
	if err != nil {
		return err
	}
	success := channeltypes.NewResultAcknowledgement([]byte{1}).Acknowledgement()
	return relayICS20(m, c.hub, c.zone, acknowledgements, func(i int, p testchain.Proof) sdk.Msg {
		return channeltypes.NewMsgAcknowledgement(packets[i], success, p.Bytes, p.Height, relayer)
	})
}

// finish has nothing to do: ICS-20 keeps each receipt and acknowledgement for ever.
func (ics20Cost) finish(*costMeter) error { return nil }
