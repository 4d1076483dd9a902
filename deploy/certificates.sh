#!/bin/sh
# Makes a private authority and one certificate, valid for a year, for a Dask scheduler, its workers and npr.
set -eu
folder=${1:?Usage: certificates.sh FOLDER}
umask 077
mkdir "$folder"
cd "$folder"
echo '*' > .gitignore
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=npr-authority \
    -addext keyUsage=critical,keyCertSign -keyout ca-key.pem -out ca.pem
openssl req -x509 -newkey rsa:3072 -nodes -days 365 -subj /CN=npr -CA ca.pem -CAkey ca-key.pem \
    -addext basicConstraints=critical,CA:FALSE -keyout key.pem -out cert.pem
rm ca-key.pem
