package genesis

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// AddNode registers a broadcast node under the next id. Its key is compressed, as an account's is.
func (b *Builder) AddNode(owner sdk.AccAddress, key []byte, url string) error {
	return Edit(b, registrytypes.ModuleName, func(s *registrytypes.GenesisState) error {
		point, err := crypto.DecompressPubkey(key)
		if err != nil {
			return err
		}
		s.Nodes = append(s.Nodes, registrytypes.Node{
			Id: registrytypes.IDStep * uint32(len(s.Nodes)+1), Owner: owner.String(), PublicKey: crypto.FromECDSAPub(point), Url: url, Enabled: true,
		})
		return nil
	})
}

// SetPayers sets what messages cost, and gives each payer a deposit.
func (b *Builder) SetPayers(params payertypes.Params, payers []common.Address, deposit int64) error {
	return Edit(b, payertypes.ModuleName, func(s *payertypes.GenesisState) error {
		s.Params = params
		for _, payer := range payers {
			account := payertypes.NewAccount(payer)
			account.Balance = payertypes.Units(b.Coin(deposit).Amount)
			s.Accounts = append(s.Accounts, account)
			b.Fund(authtypes.NewModuleAddress(payertypes.ModuleName).String(), b.Coin(deposit))
		}
		return nil
	})
}
