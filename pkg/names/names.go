// Package names holds what the app, its modules and its clients must spell alike.
package names

// AddressPrefix starts every account address.
const AddressPrefix = "msv"
