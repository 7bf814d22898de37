package types

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/transfers"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// MaxAmountBits bounds one transfer, so that no running total can overflow
	// the SDK's 256 bits and make a result fail.
	MaxAmountBits = 128
	// maxGrantBits leaves the same room above a grant.
	maxGrantBits = 192
	// maxTransferBytes is above any valid transfer. Parsing a longer amount takes quadratic time.
	maxTransferBytes = 1024
)

// Coin returns the transferred tokens.
func (t *Transfer) Coin() sdk.Coin { return sdk.Coin{Denom: t.Denom, Amount: t.Amount} }

// DecodeTransfer reads packet data. It accepts only the canonical encoding of a valid transfer.
func DecodeTransfer(data []byte) (Transfer, error) {
	if len(data) > maxTransferBytes {
		return Transfer{}, ErrInvalidTransfer.Wrapf("%d bytes, the limit is %d", len(data), maxTransferBytes)
	}
	var t Transfer
	if err := t.Unmarshal(data); err != nil {
		return Transfer{}, ErrInvalidTransfer.Wrap(err.Error())
	}
	if sdk.VerifyAddressFormat(t.Sender) != nil || sdk.VerifyAddressFormat(t.Recipient) != nil {
		return Transfer{}, ErrInvalidTransfer.Wrap("sender or recipient is not an address")
	}
	if err := cmp.Or(ValidateAmount(t.Coin()), ValidateMemo(t.Memo)); err != nil {
		return Transfer{}, ErrInvalidTransfer.Wrap(err.Error())
	}
	if canonical, err := t.Marshal(); err != nil || !bytes.Equal(canonical, data) {
		return Transfer{}, ErrInvalidTransfer.Wrap("encoding is not canonical")
	}
	return t, nil
}

// Unsettled returns the transfers' packets that left by a connection and have no result yet.
func Unsettled(queue queuetypes.ConnectionGenesis) []queuetypes.Packet {
	settled := map[uint64]bool{}
	for _, receipt := range queue.Settled {
		settled[receipt.Sequence] = true
	}
	packets := slices.Clone(queue.Awaiting)
	for _, entry := range queue.OutEntries {
		packets = append(packets, entry.Packet)
	}
	return slices.DeleteFunc(packets, func(p queuetypes.Packet) bool { return p.Type != PacketType || settled[p.Sequence] })
}

// ValidateAmount checks that coin can be transferred.
func ValidateAmount(coin sdk.Coin) error {
	if err := validateCoin(coin, MaxAmountBits); err != nil {
		return err
	}
	if coin.IsZero() {
		return ErrInvalidAmount.Wrapf("%s is not positive", coin)
	}
	return nil
}

// ValidateMemo checks that a transfer can carry memo.
func ValidateMemo(memo string) error {
	if err := transfers.CheckText("memo", memo, transfers.MaxMemoBytes); err != nil {
		return ErrInvalidMemo.Wrap(err.Error())
	}
	return nil
}

// Reason describes the result of a transfer with the given memo.
func Reason(result queuetypes.Result, memo string) string {
	// Every chain that knows of memos takes what this one sends.
	if memo != "" && result.Is(ErrInvalidTransfer) {
		return result.ChainID + " runs version 1, which takes no memo: " + result.Reason()
	}
	return result.Reason()
}

// InDoubt reports whether a transfer that failed with this result may have arrived all the same.
func InDoubt(result queuetypes.Result) bool { return result.Is(queuetypes.ErrShutdown) }

// ValidateGrant checks that coin can be granted as credit.
func ValidateGrant(coin sdk.Coin) error { return validateCoin(coin, maxGrantBits) }

func validateCoin(coin sdk.Coin, maxBits int) error {
	if err := coin.Validate(); err != nil {
		return ErrInvalidAmount.Wrapf("%.200s", err)
	}
	if coin.Amount.BigIntMut().BitLen() > maxBits {
		return ErrInvalidAmount.Wrapf("%s is not below 2^%d", coin, maxBits)
	}
	return nil
}

// NewAccount returns empty books for a chain and a token.
func NewAccount(chainID, denom string) Account {
	zero := math.ZeroInt
	return Account{
		ChainID: chainID, Denom: denom,
		Granted: zero(), TotalIn: zero(), TotalOut: zero(), Escrow: zero(), Disputed: zero(), Resolved: zero(),
	}
}

// NewLedger returns the ledger of a token that the module has not touched.
func NewLedger(denom string) Ledger {
	return Ledger{Denom: denom, Owed: math.ZeroInt(), Minted: math.ZeroInt()}
}

// NewGrant returns books, for a genesis file, in which a chain has credit for its own token.
func NewGrant(chainID string, credit sdk.Coin) Account {
	account := NewAccount(chainID, credit.Denom)
	account.Granted = credit.Amount
	return account
}

// Held is what went to the chain and has not come back. It is negative for a
// chain that has sent more than it was sent.
func (a *Account) Held() math.Int { return a.TotalOut.Sub(a.TotalIn).Sub(a.Resolved) }

// Available is what the chain may still send. A grant does not count for a native token.
func (a *Account) Available(origin Origin) math.Int {
	credit := a.Held()
	if origin != OriginNative {
		credit = credit.Add(a.Granted)
	}
	if credit.IsNegative() {
		return math.ZeroInt()
	}
	return credit
}

type settlementKey struct{}

// WithSettlement marks a context in which the module pays a refund, a claim or a ruling.
func WithSettlement(ctx sdk.Context) sdk.Context { return ctx.WithValue(settlementKey{}, true) }

// IsSettlement lets a bank send restriction tell such a payment from a new transfer.
func IsSettlement(ctx context.Context) bool { return ctx.Value(settlementKey{}) != nil }
