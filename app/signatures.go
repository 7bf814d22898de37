package app

import (
	"context"
	"crypto/sha256"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/x/auth/ante"
	"github.com/cosmos/gogoproto/proto"
	"github.com/ethereum/go-ethereum/crypto"
)

// quickAccounts gives the check of signatures keys that verify with libsecp256k1,
// in a fifth of the time that the SDK's Go code takes.
type quickAccounts struct{ ante.AccountKeeper }

func (k quickAccounts) GetAccount(ctx context.Context, address sdk.AccAddress) sdk.AccountI {
	if account := k.AccountKeeper.GetAccount(ctx, address); account != nil {
		return quickAccount{account}
	}
	return nil
}

type quickAccount struct{ sdk.AccountI }

func (a quickAccount) GetPubKey() cryptotypes.PubKey {
	key := a.AccountI.GetPubKey()
	if plain, ok := key.(*secp256k1.PubKey); ok {
		return quickKey{plain}
	}
	return key
}

type quickKey struct{ *secp256k1.PubKey }

// XXX_MessageName has the key packed as the one that it wraps.
func (k quickKey) XXX_MessageName() string { return proto.MessageName(k.PubKey) }

// VerifySignature leaves every refusal to the SDK, which also accepts an r or s
// that is not reduced. So the same signatures are valid as on a node without this.
func (k quickKey) VerifySignature(message, signature []byte) bool {
	digest := sha256.Sum256(message)
	return len(k.Key) == secp256k1.PubKeySize && crypto.VerifySignature(k.Key, digest[:], signature) || k.PubKey.VerifySignature(message, signature)
}
