package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func init() {
	register("endpoint", "Messages cross chains exactly once, past a failing packet and a lying DVN", playEndpoint)
}

// endpointScene is alice on one chain writing to bob on another.
type endpointScene struct {
	*stage
	from, to    networks.ChainInfo
	source      types.QueryClient
	destination types.QueryClient
	alice, bob  string
	path        packet.Path
	// names holds what to call each worker, by address.
	names map[string]string
}

func playEndpoint(ctx context.Context, s *stage) error {
	e, err := newEndpointScene(ctx, s)
	if err != nil {
		return err
	}
	for _, act := range []func(context.Context) error{e.introduce, e.deliver, e.clear, e.lie} {
		if err := act(ctx); err != nil {
			return err
		}
	}
	return nil
}

func newEndpointScene(ctx context.Context, s *stage) (*endpointScene, error) {
	e := &endpointScene{
		stage: s, from: s.Chains["east-1"], to: s.Chains["hub-1"],
		alice: s.Accounts["alice"].Address, bob: s.Accounts["bob"].Address, names: map[string]string{},
	}
	if e.from.ID == "" || e.to.ID == "" || e.alice == "" || e.bob == "" || s.Admin[networks.VerifierName(0)] == "" {
		return nil, errors.New("this demo needs east-1, hub-1, alice, bob and a verifier; start the network with `--topology endpoint`")
	}
	source, sourceErr := s.Client(e.from.ID)
	destination, destinationErr := s.Client(e.to.ID)
	if err := errors.Join(sourceErr, destinationErr); err != nil {
		return nil, err
	}
	e.source, e.destination = types.NewQueryClient(source), types.NewQueryClient(destination)
	here, hereErr := e.source.Info(ctx, &types.QueryInfoRequest{})
	there, thereErr := e.destination.Info(ctx, &types.QueryInfoRequest{})
	path, pathErr := types.Path{SrcEid: here.GetEid(), Sender: e.alice, DstEid: there.GetEid(), Receiver: e.bob}.Parse()
	e.path = path
	for name := range s.Admin {
		if key, err := s.Key(name); err == nil {
			e.names[chain.Address(key)] = name
		}
	}
	return e, errors.Join(hereErr, thereErr, pathErr)
}

func (e *endpointScene) named(addresses []string) string {
	if len(addresses) == 0 {
		return "nobody"
	}
	names := make([]string, len(addresses))
	for i, address := range addresses {
		if names[i] = e.names[address]; names[i] == "" {
			names[i] = address
		}
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

func (e *endpointScene) tx(ctx context.Context, on networks.ChainInfo, signer string, args ...string) error {
	_, err := e.command(ctx, slices.Concat([]string{"tx", "endpoint"}, args, []string{"--from", signer, "--home", on.Home, "-y"})...)
	return err
}

func (e *endpointScene) introduce(ctx context.Context) error {
	e.step("alice on %s and bob on %s name each other as peers", e.from.ID, e.to.ID)
	if err := e.tx(ctx, e.from, "alice", "set-peer", e.to.ID, "bob"); err != nil {
		return err
	}
	if err := e.tx(ctx, e.to, "bob", "set-peer", e.from.ID, "alice"); err != nil {
		return err
	}
	config, err := e.destination.Config(ctx, &types.QueryConfigRequest{Library: types.LibraryULN, Side: types.SideReceive, Eid: e.path.SrcEID, App: e.bob})
	if err != nil {
		return err
	}
	stack := config.Resolved.GetUln()
	for _, dvn := range slices.Concat(stack.GetRequiredDvns(), stack.GetOptionalDvns()) {
		worker, err := e.destination.Worker(ctx, &types.QueryWorkerRequest{Worker: dvn})
		if err != nil {
			return err
		}
		if m := worker.Multisig; m != nil {
			e.names[dvn] = fmt.Sprintf("a %d-of-%d multisig", m.Quorum, len(m.Signers))
		}
	}
	e.show("bob believes a packet on the word of all of: %s", e.named(stack.GetRequiredDvns()))
	if stack.GetOptionalThreshold() > 0 {
		e.show("and of %d of: %s", stack.OptionalThreshold, e.named(stack.OptionalDvns))
	}
	if len(stack.GetRequiredDvns())+int(stack.GetOptionalThreshold()) < 2 {
		return errors.New("one DVN is enough for bob, so its lie would be believed; this demo needs two")
	}
	return nil
}

// next returns the header that alice's next packet will have.
func (e *endpointScene) next(ctx context.Context) (packet.Header, error) {
	header, req := packet.Header{Path: e.path, Nonce: 1}, &types.QueryOutboundRequest{DstEid: e.path.DstEID}
	for {
		res, err := e.source.Outbound(ctx, req)
		if err != nil || len(res.Paths) == 0 {
			return header, err
		}
		for _, outbound := range res.Paths {
			if req.AfterRevision = outbound.Revision; outbound.Path == types.NewPath(e.path) {
				header.Nonce = outbound.Nonce + 1
			}
		}
	}
}

func (e *endpointScene) send(ctx context.Context, text string, flags ...string) (packet.Packet, error) {
	header, err := e.next(ctx)
	if err == nil {
		err = e.tx(ctx, e.from, "alice", append([]string{"send", e.to.ID, text}, flags...)...)
	}
	return packet.New(header, []byte(text)), err
}

func (e *endpointScene) status(ctx context.Context, p packet.Packet) (*types.QueryPacketResponse, error) {
	return e.destination.Packet(ctx, &types.QueryPacketRequest{
		SrcEid: e.path.SrcEID, Sender: e.alice, Receiver: e.bob, Nonce: p.Header.Nonce, PayloadHash: p.PayloadHash().String(),
	})
}

// await waits for a packet to reach a state.
func (e *endpointScene) await(ctx context.Context, p packet.Packet, want types.PacketState) error {
	err := e.until(ctx, func(ctx context.Context) error {
		status, err := e.status(ctx, p)
		if err == nil && status.State != want {
			err = fmt.Errorf("nonce %d is in %s, not %s", p.Header.Nonce, status.State, want)
		}
		return err
	})
	if err == nil {
		e.show("nonce %d is %s", p.Header.Nonce, strings.ToLower(strings.TrimPrefix(want.String(), "PACKET_STATE_")))
	}
	return err
}

// expectInbox checks what bob has received under a packet's GUID.
func (e *endpointScene) expectInbox(ctx context.Context, p packet.Packet, want ...string) error {
	var texts []string
	for req := (&types.QueryInboxRequest{App: e.bob}); ; {
		res, err := e.destination.Inbox(ctx, req)
		if err != nil {
			return err
		}
		if len(res.Messages) == 0 {
			return e.expect(fmt.Sprintf("bob's inbox under nonce %d", p.Header.Nonce), fmt.Sprintf("%q", texts), fmt.Sprintf("%q", want))
		}
		for _, message := range res.Messages {
			if req.AfterId = message.Id; message.Guid == p.GUID.String() {
				texts = append(texts, string(message.Message))
			}
		}
	}
}

// arrives sends a message and sees it into bob's inbox.
func (e *endpointScene) arrives(ctx context.Context, text string) (packet.Packet, error) {
	p, err := e.send(ctx, text)
	if err == nil {
		err = e.await(ctx, p, types.StateReceived)
	}
	if err == nil {
		err = e.expectInbox(ctx, p, text)
	}
	return p, err
}

// refused sends a message that the destination must turn down for the given reason.
func (e *endpointScene) refused(ctx context.Context, what, account string, build func(signer string) sdk.Msg, want error) error {
	signer, err := e.Signer(e.to.ID, account)
	if err != nil {
		return err
	}
	_, err = signer.SendTx(ctx, chain.Tx{Msgs: []sdk.Msg{build(signer.Address())}, Gas: 500_000})
	if err == nil {
		return fmt.Errorf("%s succeeded", what)
	}
	if !errors.Is(err, want) {
		return fmt.Errorf("%s should fail with %q, and gave: %w", what, want.Error(), err)
	}
	reason := chain.Reason(err)
	for address, name := range e.names {
		reason = strings.ReplaceAll(reason, address, name)
	}
	e.show("%s is refused: %s", what, reason)
	return nil
}

func deliveryOf(p packet.Packet) func(string) sdk.Msg {
	return func(signer string) sdk.Msg {
		return &types.MsgDeliver{Signer: signer, Delivery: types.Delivery{Packet: p.Bytes()}}
	}
}

func (e *endpointScene) deliver(ctx context.Context) error {
	e.step("alice sends a message; the DVNs prove it and attest, and the executor delivers it once")
	p, err := e.arrives(ctx, "hello, bob")
	if err != nil {
		return err
	}
	return e.refused(ctx, "a second delivery", networks.Admin, deliveryOf(p), types.ErrPayloadHashNotFound)
}

func (e *endpointScene) clear(ctx context.Context) error {
	e.step("alice pays for too little gas, so her next packet fails; the one after it is not held up")
	failing, err := e.send(ctx, "starved of gas", "--receive-gas", "1")
	if err != nil {
		return err
	}
	if _, err := e.arrives(ctx, "still moving"); err != nil {
		return err
	}
	if err := e.await(ctx, failing, types.StateVerified); err != nil {
		return err
	}

	e.step("bob clears the failing packet, which closes its nonce for good")
	if err := e.tx(ctx, e.to, "bob", "clear", packet.FormatHex(failing.Bytes())); err != nil {
		return err
	}
	if err := e.await(ctx, failing, types.StateReceived); err != nil {
		return err
	}
	return e.expectInbox(ctx, failing)
}

func (e *endpointScene) lie(ctx context.Context) error {
	liar := networks.VerifierName(0)
	e.step("%s lies: it attests to a message that alice never sent", liar)
	header, err := e.next(ctx)
	if err != nil {
		return err
	}
	forged := packet.New(header, []byte("give everything to the verifier"))
	signer, err := e.Signer(e.to.ID, liar)
	if err != nil {
		return err
	}
	claim := types.Commitment{Library: types.LibraryULN, Header: header.Bytes(), PayloadHash: forged.PayloadHash().String()}
	lie := &types.MsgAttest{Dvn: signer.Address(), Library: claim.Library, Header: claim.Header, PayloadHash: claim.PayloadHash, Confirmations: 1000}
	if _, err := signer.Send(ctx, lie); err != nil {
		return err
	}
	if err := e.showWaiting(ctx, forged); err != nil {
		return err
	}
	commit := func(signer string) sdk.Msg { return &types.MsgCommit{Signer: signer, Commitment: claim} }
	if err := e.refused(ctx, "committing the lie", liar, commit, types.ErrVerifying); err != nil {
		return err
	}
	if err := e.refused(ctx, "delivering the lie", liar, deliveryOf(forged), types.ErrInvalidNonce); err != nil {
		return err
	}

	e.step("alice's real message takes that nonce")
	_, err = e.arrives(ctx, "the truth")
	return err
}

func (e *endpointScene) showWaiting(ctx context.Context, p packet.Packet) error {
	if _, err := e.command(ctx, "query", "endpoint", "packet", e.from.ID, "alice", "bob", strconv.FormatUint(p.Header.Nonce, 10), "--home", e.to.Home); err != nil {
		return err
	}
	status, err := e.status(ctx, p)
	if err != nil {
		return err
	}
	if len(status.Verifications) == 0 {
		return fmt.Errorf("nonce %d is in %s, and no library is verifying it", p.Header.Nonce, status.State)
	}
	v := status.Verifications[0]
	e.show("attested by: %s\nwaiting for: %s", e.named(v.Attested), e.named(v.WaitingRequired))
	if v.OptionalNeeded > 0 {
		e.show("and for %d of: %s", v.OptionalNeeded, e.named(v.WaitingOptional))
	}
	return e.expect("quorum", v.Quorum, false)
}
