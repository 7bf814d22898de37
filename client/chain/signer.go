package chain

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	sdkmath "cosmossdk.io/math"
	cmttypes "github.com/cometbft/cometbft/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"

	"github.com/missive-zone/missive/internal/cadence"
)

const (
	// MaxInFlight is how many transactions one signer keeps unconfirmed. Broadcast waits beyond it.
	MaxInFlight = 256
	// maxResigns bounds the attempts at a sequence that another user of the key keeps taking.
	maxResigns = 8

	// A signature's timeout height is lifetime ahead, within these bounds in blocks.
	// An idle chain that finds work makes LeadBlocks more than its pace would.
	lifetime                     = 15 * time.Second
	minLifeBlocks, maxLifeBlocks = cadence.LeadBlocks + 20, 300
	// spareBlocks is the life below which a signature is not sent. A full mempool makes no room for one under 10.
	spareBlocks = 12
	// maxStretch bounds how often the lifetime doubles for a link on which transactions arrive too late.
	maxStretch = 6
)

// Signer sends the transactions of one account. It is safe for concurrent use.
// Share one per key and chain: two also work, but keep taking each other's sequence.
//
// Each transaction has a timeout height. If no block up to it holds the transaction,
// it is signed again at the current price, so one that the validators drop blocks nothing for good.
type Signer struct {
	client  *Client
	key     Key
	address string
	granter string        // pays the fees, if set
	slots   chan struct{} // one token for each transaction in flight
	noIndex atomic.Bool
	// recallRefused is when a node last refused to give results from its memory.
	recallRefused atomic.Pointer[time.Time]

	// mu guards the rest, and each Pending. It is never held across a call to a node.
	mu sync.Mutex

	loaded  bool
	reading *reading
	number  uint64
	// next is the sequence after those of the queue, and committed the highest that the chain was seen to want.
	next, committed uint64
	readHeight      int64
	readAt          time.Time

	gasPrice sdk.DecCoin
	raised   sdkmath.LegacyDec
	raisedAt time.Time
	spent    sdk.Coins
	// stretch is how often the lifetime is doubled.
	stretch int
	// expiries counts the times that the oldest transaction expired. expiry describes the last, until one is committed.
	expiries  int
	expiry    error
	expiredAt time.Time

	queue    []*Pending // by sequence
	tracking bool
	pipeline
}

// NewSigner returns a signer for key's account. It contacts the node when first used.
func (c *Client) NewSigner(key Key) *Signer {
	return &Signer{client: c, key: key, address: Address(key), slots: make(chan struct{}, MaxInFlight)}
}

// NewGrantedSigner is NewSigner for an account whose fees the granter's fee grant pays. An empty granter means none.
func (c *Client) NewGrantedSigner(key Key, granter string) *Signer {
	s := c.NewSigner(key)
	s.granter = granter
	return s
}

// Address returns the account's address.
func (s *Signer) Address() string { return s.address }

// Client returns the connection that the signer sends through.
func (s *Signer) Client() *Client { return s.client }

// Send commits msgs in one transaction, with gas from a simulation.
func (s *Signer) Send(ctx context.Context, msgs ...sdk.Msg) (*Result, error) {
	return s.SendTx(ctx, Tx{Msgs: msgs})
}

// SendTx broadcasts tx and waits for its result. It signs again only when the
// earlier signature can no longer be committed, so tx runs at most once.
func (s *Signer) SendTx(ctx context.Context, tx Tx) (*Result, error) {
	for attempt := 1; ; attempt++ {
		pending, err := s.Submit(ctx, tx)
		if err != nil {
			return nil, err
		}
		result, err := pending.Wait(ctx)
		pending.Abandon()
		if !errors.Is(err, ErrReplaced) || attempt == maxResigns {
			return result, err
		}
	}
}

// Broadcast signs tx with the next sequence and returns once the mempool has
// it, so the next can follow at once. Transactions commit in the order in which
// their Broadcast calls returned. After ErrUnreachable or a context error the
// transaction may still have arrived; after a *TxError it has not.
func (s *Signer) Broadcast(ctx context.Context, tx Tx) (*Pending, error) {
	p, err := s.Submit(ctx, tx)
	if err != nil {
		return nil, err
	}
	if err := p.Accepted(ctx); err != nil {
		p.Abandon()
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	p.Hash = p.signed.hash
	return p, nil
}

// Submit is Broadcast that does not wait for the node, provided that tx has its gas limit.
// Transactions commit in the order of their Submit calls, unless another program uses the
// key. A refusal comes from Accepted and Wait, and does not stop the transactions behind it.
func (s *Signer) Submit(ctx context.Context, tx Tx) (*Pending, error) {
	body, err := encodeBody(tx)
	if err != nil {
		return nil, err
	}
	s.client.Blocks() // for the height, and the socket
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	gas, err := s.gasLimit(ctx, body, tx.Gas)
	if err != nil {
		return nil, err
	}
	select {
	case s.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	p := &Pending{signer: s, body: body, gas: gas, sequence: s.next, accepted: make(chan struct{}), done: make(chan struct{})}
	if err = ctx.Err(); err == nil {
		err = s.resign(p)
	}
	if err == nil && !s.tracking && !s.client.spawn(s.follow) {
		err = ErrClosed
	}
	if err != nil {
		<-s.slots
		return nil, err
	}
	p.Hash = p.signed.hash
	s.queue, s.next, s.tracking = append(s.queue, p), s.next+1, true
	s.pump()
	return p, nil
}

// Sign signs txs with consecutive sequences and sends nothing: pass each, in order, to
// Client.BroadcastRaw. They have no timeout height. The signer's later transactions follow them.
func (s *Signer) Sign(ctx context.Context, txs ...Tx) ([][]byte, error) {
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	bodies, limits := make([][]byte, len(txs)), make([]uint64, len(txs))
	for i, tx := range txs {
		var err error
		if bodies[i], err = encodeBody(tx); err != nil {
			return nil, err
		}
		if limits[i], err = s.gasLimit(ctx, bodies[i], tx.Gas); err != nil {
			return nil, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	signed := make([][]byte, len(txs))
	for i, body := range bodies {
		var err error
		if signed[i], err = s.sign(body, limits[i], s.next+uint64(i)); err != nil {
			return nil, err
		}
	}
	s.next += uint64(len(txs))
	return signed, nil
}

// signed is one signature of a transaction. It never changes.
type signed struct {
	raw, hash        []byte
	number, sequence uint64
	// Only a block above after, and up to timeout, can hold it.
	after, timeout int64
	price          sdk.DecCoin
	expiries       int // the signer's, when it was made
}

// height returns a committed height, without a request.
func (s *Signer) height() int64 {
	height, _ := s.client.Blocks()
	if height == 0 || time.Since(s.readAt) < lifetime {
		return max(height, s.readHeight)
	}
	return height
}

// resign gives p a signature for its sequence, at the current price and with life
// to spare, unless it has one. The caller holds s.mu, and p is not exposed.
func (s *Signer) resign(p *Pending) error {
	height, price := s.height(), s.price()
	if old := p.signed; old != nil && old.number == s.number && old.sequence == p.sequence && samePrice(old.price, price) &&
		old.timeout >= height+spareBlocks && !p.outdated {
		return nil
	}
	timeout := height + min(max(s.client.blocks.blocksIn(lifetime), minLifeBlocks), maxLifeBlocks)<<s.stretch
	// The timeout height is the body's last field.
	last, err := (&txtypes.TxBody{TimeoutHeight: uint64(timeout)}).Marshal()
	if err != nil {
		return err
	}
	raw, err := s.sign(slices.Concat(p.body, last), p.gas, p.sequence)
	if err != nil {
		return err
	}
	p.outdated = false
	p.signed = &signed{
		raw: raw, hash: cmttypes.Tx(raw).Hash(), number: s.number, sequence: p.sequence,
		after: height, timeout: timeout, price: price, expiries: s.expiries,
	}
	return nil
}

func (s *Signer) sign(body []byte, gas, sequence uint64) ([]byte, error) {
	if gas > math.MaxInt64 {
		return nil, fmt.Errorf("a gas limit of %d is above what any chain accepts", gas)
	}
	authInfo, err := s.authInfo(sequence, &txtypes.Fee{GasLimit: gas, Amount: feeAt(s.price(), gas), Granter: s.granter})
	if err != nil {
		return nil, err
	}
	doc, err := (&txtypes.SignDoc{BodyBytes: body, AuthInfoBytes: authInfo, ChainId: s.client.ChainID(), AccountNumber: s.number}).Marshal()
	if err != nil {
		return nil, err
	}
	signature, err := s.key.Sign(doc)
	if err != nil {
		return nil, fmt.Errorf("sign as %s: %w", s.address, err)
	}
	return encodeRaw(body, authInfo, signature)
}

func (s *Signer) authInfo(sequence uint64, fee *txtypes.Fee) ([]byte, error) {
	public, err := codectypes.NewAnyWithValue(s.key.PubKey())
	if err != nil {
		return nil, err
	}
	mode := &txtypes.ModeInfo{Sum: &txtypes.ModeInfo_Single_{Single: &txtypes.ModeInfo_Single{Mode: signing.SignMode_SIGN_MODE_DIRECT}}}
	return (&txtypes.AuthInfo{Fee: fee, SignerInfos: []*txtypes.SignerInfo{{PublicKey: public, ModeInfo: mode, Sequence: sequence}}}).Marshal()
}

func encodeBody(tx Tx) ([]byte, error) {
	if len(tx.Msgs) == 0 {
		return nil, errors.New("a transaction needs at least one message")
	}
	msgs, err := txtypes.SetMsgs(tx.Msgs)
	if err != nil {
		return nil, err
	}
	return (&txtypes.TxBody{Messages: msgs, Memo: tx.Memo}).Marshal()
}

func encodeRaw(body, authInfo, signature []byte) ([]byte, error) {
	raw := txtypes.TxRaw{BodyBytes: body, AuthInfoBytes: authInfo, Signatures: [][]byte{signature}}
	if size := raw.Size(); size > MaxTxBytes {
		return nil, fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTxTooLarge, size, MaxTxBytes)
	}
	return raw.Marshal()
}
