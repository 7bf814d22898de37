package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	cmttypes "github.com/cometbft/cometbft/types"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// MaxInFlight is how many transactions one signer keeps unconfirmed. Broadcast waits beyond it.
	MaxInFlight = 256
	// maxResigns bounds the attempts at a sequence that another user of the key keeps taking.
	maxResigns = 8
	// gasMargin is added to half as much again as a simulation used: it pays no
	// fee and checks no signature, and state moves on before the real run.
	gasMargin = 40_000
)

// Signer sends the transactions of one account. It is safe for concurrent use.
// Share one per key and chain: two also work, but keep taking each other's sequence.
type Signer struct {
	client  *Client
	key     Key
	address string
	granter string        // pays the fees, if set
	slots   chan struct{} // one token for each transaction in flight

	// turn is a lock that a context can give up on. It covers signing and
	// broadcasting together, because a mempool takes sequences only in order.
	turn     chan struct{}
	loaded   bool
	number   uint64
	next     uint64
	gasPrice sdk.DecCoin

	mu       sync.Mutex
	pending  []*Pending // in the order of broadcast
	tracking bool
}

// NewSigner returns a signer for key's account. It contacts the node when first used.
func (c *Client) NewSigner(key Key) *Signer {
	return &Signer{client: c, key: key, address: Address(key), slots: make(chan struct{}, MaxInFlight), turn: make(chan struct{}, 1)}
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
		pending, err := s.Broadcast(ctx, tx)
		if err != nil {
			return nil, err
		}
		result, err := pending.Wait(ctx)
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
	body, err := encodeBody(tx)
	if err != nil {
		return nil, err
	}
	if err := acquire(ctx, s.slots); err != nil {
		return nil, err
	}
	pending, err := s.broadcast(ctx, body, tx.Gas)
	if err != nil {
		<-s.slots
	}
	return pending, err
}

func (s *Signer) broadcast(ctx context.Context, body []byte, gas uint64) (*Pending, error) {
	if err := s.begin(ctx); err != nil {
		return nil, err
	}
	defer s.end()
	gas, err := s.gasLimit(ctx, body, gas)
	if err != nil {
		return nil, err
	}
	height, err := s.client.knownHeight(ctx)
	if err != nil {
		return nil, err
	}
	for attempt := 1; ; attempt++ {
		raw, err := s.sign(body, gas, s.next)
		if err != nil {
			return nil, err
		}
		uncertain, err := s.client.offerPatiently(ctx, raw)
		wanted, mismatch := wantedSequence(err)
		// After a lost answer, the sequence may have been used by this very
		// transaction. Signing again could run it twice, so the blocks decide.
		if err == nil || (mismatch && uncertain && wanted > s.next) {
			pending := &Pending{Hash: cmttypes.Tx(raw).Hash(), raw: raw, sequence: s.next, after: height, done: make(chan struct{})}
			s.next = max(s.next+1, wanted)
			s.track(pending)
			return pending, nil
		}
		if !mismatch || attempt == maxResigns {
			s.loaded = s.loaded && !staleAccount(err)
			return nil, err
		}
		if wanted < s.next {
			// The node lost its mempool. What was in flight goes back first.
			if wanted, err = s.restore(ctx, wanted); err != nil {
				return nil, err
			}
		}
		s.next = wanted
	}
}

// Sign signs txs with consecutive sequences and sends nothing: pass each, in
// order, to Client.BroadcastRaw. The signer's later transactions follow them.
func (s *Signer) Sign(ctx context.Context, txs ...Tx) ([][]byte, error) {
	if err := s.begin(ctx); err != nil {
		return nil, err
	}
	defer s.end()
	signed := make([][]byte, len(txs))
	for i, tx := range txs {
		body, err := encodeBody(tx)
		if err != nil {
			return nil, err
		}
		gas, err := s.gasLimit(ctx, body, tx.Gas)
		if err != nil {
			return nil, err
		}
		if signed[i], err = s.sign(body, gas, s.next+uint64(i)); err != nil {
			return nil, err
		}
	}
	s.next += uint64(len(txs))
	return signed, nil
}

// Simulate runs msgs without committing them and returns the gas that they used.
func (s *Signer) Simulate(ctx context.Context, msgs ...sdk.Msg) (uint64, error) {
	body, err := encodeBody(Tx{Msgs: msgs})
	if err != nil {
		return 0, err
	}
	if err := s.begin(ctx); err != nil {
		return 0, err
	}
	defer s.end()
	return s.simulate(ctx, body)
}

func acquire(ctx context.Context, tokens chan<- struct{}) error {
	select {
	case tokens <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// begin takes the turn, and reads the account and the gas price if they are not known.
func (s *Signer) begin(ctx context.Context) (err error) {
	if err := acquire(ctx, s.turn); err != nil {
		return err
	}
	if s.loaded {
		return nil
	}
	account, err := s.client.account(ctx, s.address)
	if err == nil {
		s.gasPrice, err = s.client.gasPrice(ctx, cmp.Or(s.granter, s.address))
	}
	if err != nil {
		s.end()
		return err
	}
	s.number, s.next, s.loaded = account.number, max(s.next, account.sequence), true
	return nil
}

func (s *Signer) end() { <-s.turn }

func (s *Signer) gasLimit(ctx context.Context, body []byte, given uint64) (uint64, error) {
	if given > 0 {
		return given, nil
	}
	used, err := s.simulate(ctx, body)
	return used + used/2 + gasMargin, err
}

func (s *Signer) simulate(ctx context.Context, body []byte) (uint64, error) {
	// A simulation races with the mempool's recheck after each block, so the
	// sequence that it wants says nothing of the counter, which stays as it is.
	sequence := s.next
	for attempt := 1; ; attempt++ {
		authInfo, err := s.authInfo(sequence, &txtypes.Fee{})
		if err != nil {
			return 0, err
		}
		raw, err := encodeRaw(body, authInfo, nil)
		if err != nil {
			return 0, err
		}
		res, err := txtypes.NewServiceClient(s.client).Simulate(ctx, &txtypes.SimulateRequest{TxBytes: raw})
		if err == nil {
			return res.GetGasInfo().GetGasUsed(), nil
		}
		if s, ok := status.FromError(err); ok && (s.Code() == codes.Unknown || s.Code() == codes.InvalidArgument) {
			err = &TxError{Log: s.Message()}
		}
		var mismatch bool
		if sequence, mismatch = wantedSequence(err); !mismatch || attempt == maxResigns {
			return 0, err
		}
	}
}

func (s *Signer) sign(body []byte, gas, sequence uint64) ([]byte, error) {
	if gas > math.MaxInt64 {
		return nil, fmt.Errorf("a gas limit of %d is above what any chain accepts", gas)
	}
	authInfo, err := s.authInfo(sequence, &txtypes.Fee{GasLimit: gas, Amount: s.fee(gas), Granter: s.granter})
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
